"""The names of a model's classes."""

import ast
import contextlib
from collections.abc import Sequence

# COCO (Lin et al., 2014) by its own ids, of which it uses 80.
_BY_ID = (
    "-,person,bicycle,car,motorcycle,airplane,bus,train,truck,boat,traffic light,fire hydrant,-,stop sign,"
    "parking meter,bench,bird,cat,dog,horse,sheep,cow,elephant,bear,zebra,giraffe,-,backpack,umbrella,-,-,handbag,tie,"
    "suitcase,frisbee,skis,snowboard,sports ball,kite,baseball bat,baseball glove,skateboard,surfboard,tennis racket,"
    "bottle,-,wine glass,cup,fork,knife,spoon,bowl,banana,apple,sandwich,orange,broccoli,carrot,hot dog,pizza,donut,"
    "cake,chair,couch,potted plant,bed,-,dining table,-,-,toilet,-,tv,laptop,mouse,remote,keyboard,cell phone,"
    "microwave,oven,toaster,sink,refrigerator,-,book,clock,vase,scissors,teddy bear,hair drier,toothbrush"
)
COCO_91 = [str(number) if name == "-" else name for number, name in enumerate(_BY_ID.split(","))]
COCO_80 = [name for name in COCO_91 if not name.isdigit()]


def from_metadata(text: str) -> list[str]:
    """Ultralytics stores them as a Python literal."""
    with contextlib.suppress(ValueError, SyntaxError, TypeError, LookupError, MemoryError, RecursionError):
        names = ast.literal_eval(text)
        if isinstance(names, dict | list):
            return [str(names[number]) for number in range(len(names))]
    return []


def by_count(classes: int) -> Sequence[str]:
    return {80: COCO_80, 81: ["background", *COCO_80], 90: COCO_91[1:], 91: COCO_91}.get(classes, ())
