"""What the files in format_2/ hold. They are of hNN on hBN, and never change."""

from moireplate.structure.layer import Layer
from moireplate.structure.material import GRAPHENE
from moireplate.structure.stack import Stack

_CARBON_13 = GRAPHENE.with_masses((13.003, 13.003))
_STRAINED = Stack(
    (Layer(GRAPHENE, ((2, 2), (-2, 3))), Layer(_CARBON_13, ((3, 1), (-1, 3)))), "strained"
)
_LOWER, _UPPER = ((2, 3), (-3, 5)), ((3, 2), (-2, 5))
_THREE_LAYERS = Stack(
    (Layer(GRAPHENE, _LOWER, 1), Layer(GRAPHENE, _LOWER), Layer(GRAPHENE, _UPPER)),
    "monolayer_on_bilayer",
)

STACKS = {
    **dict.fromkeys(
        ("rigid", "checkpoint", "relaxed", "projection", "diffraction", "springs"), _THREE_LAYERS
    ),
    **dict.fromkeys(("ground_state", "rows", "force_constants", "gamma_modes", "bands"), _STRAINED),
}

#: The start of each file's SHA-256.
DIGESTS = {
    "bands": "8eb967a7540a2102",
    "checkpoint": "d0fe0c898ee9c612",
    "diffraction": "42852520ae4eea81",
    "elastic": "f48ae1952fe040b6",
    "figure": "ce8b5bed835a89f6",
    "fits": "2703ed4329e8ce2e",
    "force_constants": "ef4cd6acc899d5d4",
    "gamma_modes": "9827d035a707ffcd",
    "ground_state": "4befc7c43d04d9d8",
    "prediction": "b5a5f1493a50ce20",
    "projection": "81493a825edb4b86",
    "relaxed": "eabbb7286eed0e68",
    "rigid": "00b20ed4cd03de4d",
    "rows": "19f88a11e46c33b4",
    "springs": "cc9d990e3ed1e852",
}
