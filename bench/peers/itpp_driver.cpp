// Times IT++'s sphere decoder.  Usage: itpp_driver L K M RADIUS COUNT < V and Y > seconds and bits
// With a RADIUS of 0 it times max-log soft output in noise of variance 1, and writes the ratios.
// COUNT is the number of matrices V: 1, or M.
// The input is raw doubles, column by column.  The output is one double, then K bytes a block,
// or K doubles.
#include <itpp/itcomm.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <vector>

int main(int argc, char** argv) {
  if (argc != 6) return 2;
  const int L = std::atoi(argv[1]), K = std::atoi(argv[2]), M = std::atoi(argv[3]);
  const double radius = std::atof(argv[4]);
  std::vector<itpp::mat> stack(std::atoi(argv[5]), itpp::mat(L, K));
  itpp::mat Y(L, M);
  for (auto& V : stack)
    if (std::fread(V._data(), sizeof(double), V.size(), stdin) != size_t(V.size())) return 2;
  if (std::fread(Y._data(), sizeof(double), Y.size(), stdin) != size_t(Y.size())) return 2;

  itpp::ND_UPAM channel(K, 2);
  itpp::QLLRvec llr;
  const itpp::QLLRvec no_prior = itpp::zeros_i(K);
  std::vector<signed char> bits(radius ? size_t(K) * M : 0);
  std::vector<double> ratios(radius ? 0 : size_t(K) * M);
  const auto start = std::chrono::steady_clock::now();
  for (int m = 0; m < M; m++) {
    const auto& V = stack[m % stack.size()];
    if (!radius) {
      if (m == 0 || stack.size() > 1) channel.init_soft_demodulator(V, 1.0);
      channel.demodulate_soft_bits(Y.get_col(m), no_prior, llr, itpp::ND_UPAM::FULL_ENUM_MAXLOG);
      for (int k = 0; k < K; k++) ratios[size_t(m) * K + k] = llr(k) / 4096.0;
      continue;
    }
    if (channel.sphere_decoding(Y.get_col(m), V, radius, 1e6, 1.2, llr)) return 1;
    for (int k = 0; k < K; k++) bits[size_t(m) * K + k] = llr(k) > 0 ? 1 : -1;
  }
  const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;

  const double seconds = elapsed.count();
  std::fwrite(&seconds, sizeof seconds, 1, stdout);
  std::fwrite(bits.data(), 1, bits.size(), stdout);
  std::fwrite(ratios.data(), sizeof(double), ratios.size(), stdout);
}
