"""Detection with known carriers: whitening, factoring, the noise estimate and `Decoder`."""
