# The public names, for type checkers. A test holds them to those in `__init__.py`.
from . import reference as reference
from . import study as study
from .blind.api import decode_blind as decode_blind
from .bulk.copies import embed_files as embed_files
from .bulk.extraction import extract_files as extract_files
from .bulk.inputs import FileOutput as FileOutput
from .bulk.raw import decode_files as decode_files
from .bulk.recovery import decode_blind_files as decode_blind_files
from .bulk.scans import scan_files as scan_files
from .bulk.single import decode_file as decode_file
from .core.results import BlindResult as BlindResult
from .core.results import DecodeResult as DecodeResult
from .core.scheme import bit_error_rate as bit_error_rate
from .core.scheme import embed as embed
from .core.scheme import make_carriers as make_carriers
from .core.scheme import orthogonality_defect as orthogonality_defect
from .detection.decoder import Decoder as Decoder
from .detection.decoder import decode as decode
from .media.blocks import read_blocks as read_blocks
from .media.marking import write_blocks as write_blocks
from .messages.files import embed_file as embed_file
from .messages.files import extract_file as extract_file
from .messages.in_memory import embed_audio as embed_audio
from .messages.in_memory import embed_image as embed_image
from .messages.in_memory import extract_audio as extract_audio
from .messages.in_memory import extract_image as extract_image
from .messages.key import Key as Key
from .messages.results import Embedding as Embedding
from .messages.results import Extraction as Extraction
from .messages.results import Mark as Mark
from .patterns.api import decode_patterns as decode_patterns
from .scanning.scan import ScanResult as ScanResult
from .scanning.scan import scan_file as scan_file

__version__: str
