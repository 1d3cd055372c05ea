"""The watermark engine: schemes, decoder, evidence and text normalisation. Importing it never loads torch."""

from credid.renamed import forwarder
from credid.watermark.evidence.bounds import PROMISING_LOG10_P
from credid.watermark.interface import Forecast, LanguageModel, Marker, Scheme, Scorer
from credid.watermark.reader.batches import extract
from credid.watermark.records import (
    LISTED_SEEDS_MAX,
    Candidate,
    Epoch,
    Extraction,
    Finding,
    SeedSpace,
    WatermarkError,
)
from credid.watermark.schemes.registry import get_scheme
from credid.watermark.text.digest import text_digest
from credid.watermark.text.tokenizer import Tokenizer
from credid.watermark.weights.forecasts import Forecaster

__all__ = [
    "LISTED_SEEDS_MAX",
    "PROMISING_LOG10_P",
    "Candidate",
    "Epoch",
    "Extraction",
    "Finding",
    "Forecast",
    "Forecaster",
    "LanguageModel",
    "Marker",
    "Scheme",
    "Scorer",
    "SeedSpace",
    "Tokenizer",
    "WatermarkError",
    "extract",
    "get_scheme",
    "text_digest",
]

__getattr__ = forwarder(__name__)
