"""Scans, screenshots and the pictures in documents, by OCR."""

import io
import math
import statistics
from functools import cache
from importlib.resources import files
from typing import Any

from credid.documents import limits
from credid.documents.contents import Contents, require
from credid.documents.limits import Budget
from credid.documents.prose import counted
from credid.documents.readers.pages.lines import Line, Page, in_reading_order
from credid.documents.readers.pages.paragraphs import laid_out
from credid.pipeline.errors import InputError

LONGEST_SIDE = 2000  # in pixels, of what the engine is given at once
_SURE = 0.85  # the engine's confidence in a line
_DOUBTFUL_SHARE = 0.1
_OVERLAP = 200  # between the slices of a tall screenshot
_MODELS = {"Det": "PP-OCRv6_det_small", "Cls": "ch_ppocr_mobile_v2.0_cls_mobile", "Rec": "PP-OCRv6_rec_small"}


@cache
def _engine() -> Any:
    import onnxruntime
    from rapidocr import RapidOCR

    onnxruntime.disable_telemetry_events()
    # Given no path, it would download a model that it finds changed or missing.
    models = {
        f"{stage}.model_path": str(files("rapidocr") / "models" / f"{name}.onnx") for stage, name in _MODELS.items()
    }
    threads = {f"EngineConfig.onnxruntime.{kind}_op_num_threads": 1 for kind in ("intra", "inter")}
    options = {"Global.text_score": 0.0, "Global.use_cls": False, "Det.limit_type": "max", "Det.limit_side_len": 1280}
    return RapidOCR(params=models | threads | options | {"Rec.rec_batch_num": 1})


def _boxes(image: Any) -> list[tuple[Any, str, float]]:
    found = _engine()(image)
    if getattr(found, "txts", None) is None:
        return []
    return [
        (box.tolist(), text.strip(), score)
        for box, text, score in zip(found.boxes, found.txts, found.scores, strict=True)
    ]


def _doubt(boxes: list[tuple[Any, str, float]]) -> float:
    """The share of the writing that was not made out, by the length of its lines."""
    lengths = [(max(math.dist(box[0], box[1]), math.dist(box[1], box[2])), score) for box, _, score in boxes]
    return sum(length for length, score in lengths if score < _SURE) / max(1, sum(length for length, _ in lengths))


def _upright_boxes(image: Any) -> list[tuple[Any, str, float]]:
    boxes = _boxes(image)
    if 2 * sum(math.dist(box[1], box[2]) > 2 * math.dist(box[0], box[1]) for box, _, _ in boxes) > len(boxes):
        image = image.rotate(90, expand=True)
        boxes = _boxes(image)
    return min(boxes, _boxes(image.rotate(180)) or boxes, key=_doubt) if _doubt(boxes) > 0.5 else boxes


def recognise(image: Any) -> tuple[list[Line], bool]:
    """The pieces of text in a picture, and whether much of its writing could not be made out."""
    boxes = _upright_boxes(image)
    # A page that lay askew is turned back, or the end of one line would be level with the start of the next.
    long = [box for box, text, _ in boxes if len(text) > 15]
    slope = statistics.median((box[1][1] - box[0][1]) / max(1, box[1][0] - box[0][0]) for box in long) if long else 0
    pieces = []
    for box, text, score in boxes:
        if text and score >= 0.5:
            xs, ys = [x + slope * y for x, y in box], [y - slope * x for x, y in box]
            top, bottom = (ys[0] + ys[1]) / 2, (ys[2] + ys[3]) / 2
            pieces.append(Line(text, min(xs), max(xs), top, bottom, max(1, bottom - top)))
    return evened(pieces), len(boxes) > 1 and _doubt(boxes) > _DOUBTFUL_SHARE


def evened(pieces: list[Line]) -> list[Line]:
    """A line's box is as tall as its tallest letter, which says little about the font."""
    usual = statistics.median(piece.size for piece in pieces) if pieces else 1
    return [
        one._replace(size=usual, top=(one.top + one.bottom - usual) / 2, bottom=(one.top + one.bottom + usual) / 2)
        if 0.6 < one.size / usual < 1.5
        else one
        for one in pieces
    ]


def _opened(raw: bytes) -> Any:
    from PIL import Image, UnidentifiedImageError

    Image.MAX_IMAGE_PIXELS = None
    try:
        return Image.open(io.BytesIO(raw), formats=("PNG", "JPEG", "GIF", "WEBP", "BMP", "TIFF", "AVIF"))
    except UnidentifiedImageError:
        raise InputError("it is damaged, or of a kind that is not read, such as EMF or HEIC") from None


def _count_frames(raw: bytes) -> int:
    """The pages of a fax or a scan. Of an animation, only the first frame is read."""
    image = _opened(raw)
    return int(image.n_frames) if image.format == "TIFF" else 1


def _read_frame(raw: bytes, frame: int, most_pixels: int) -> tuple[Page, bool]:
    from PIL import Image, ImageOps, ImageStat

    image = _opened(raw)
    image.seek(frame)
    if (pixels := image.width * image.height) > most_pixels:
        raise InputError(f"it has {pixels:,} pixels; the limit is {most_pixels:,}")
    image = ImageOps.exif_transpose(image)
    if image.mode.startswith("I"):  # 16 bits deep
        image = image.point(lambda value: value / 256)
    image = image.convert("RGBA")
    is_light = (
        image.getchannel("A").getextrema()[0] == 0
        and ImageStat.Stat(image.convert("L"), image.getchannel("A")).mean[0] > 200
    )
    image = Image.alpha_composite(Image.new("RGBA", image.size, "black" if is_light else "white"), image).convert("RGB")
    # A screenshot of a whole page would be too small to read if it were shrunk to fit, so it is read in slices.
    is_tall = image.height > 2 * image.width
    image.thumbnail((LONGEST_SIDE, image.height if is_tall else LONGEST_SIDE))
    pieces, is_doubtful = list[Line](), False
    for top in range(0, max(1, image.height - _OVERLAP), LONGEST_SIDE - _OVERLAP):
        bottom = min(top + LONGEST_SIDE, image.height)
        found, doubt = recognise(image.crop((0, top, image.width, bottom)))
        start, end = (
            _OVERLAP / 2 if top else -math.inf,
            LONGEST_SIDE - _OVERLAP / 2 if bottom < image.height else math.inf,
        )
        own = (one for one in found if start <= (one.top + one.bottom) / 2 < end)
        pieces += (one._replace(top=one.top + top, bottom=one.bottom + top) for one in own)
        is_doubtful |= doubt
    return Page(0, image.height, in_reading_order(pieces, is_scanned=True), is_scanned=True), is_doubtful


def _pages(raw: bytes, name: str, budget: Budget, pages: list[Page], unread: list[str]) -> None:
    frames = budget.run("it", _count_frames, raw)
    for frame in range(frames):
        if len(pages) >= limits.MAX_PICTURES:
            raise InputError(f"the limit is {limits.MAX_PICTURES} pictures for one document")
        page, is_doubtful = budget.run("it", _read_frame, raw, frame, limits.MAX_PIXELS, is_ocr=True)
        page.number = len(pages) + 1
        pages.append(page)
        unread += [f"some of the writing in {name} could not be made out"] * is_doubtful


def read_pictures(pictures: list[bytes], budget: Budget, *, is_whole_file: bool = False) -> Contents:
    """They make one text, since a long reply takes several screenshots."""
    pictures = list(dict.fromkeys(pictures))
    try:
        require("ocr")
    except InputError as error:
        found = (
            "it is an image"
            if is_whole_file
            else f"it has {counted(len(pictures), 'picture')}, in which there may be text"
        )
        return Contents(unread=[f"{found}; {error}"])
    pages, unread = list[Page](), list[str]()
    for number, raw in enumerate(pictures, 1):
        name = "the image" if is_whole_file else f"picture {number}"
        try:
            _pages(raw, name, budget, pages, unread)
        except InputError as error:
            unread.append(f"{name} was not read: {error}")
    contents = laid_out(pages) if any(page.lines for page in pages) else Contents()
    contents.unread += unread or ["no text was found in the image"] * (is_whole_file and not contents.parts)
    return contents
