"""Relaxed stacks of other materials, from the same independent code as `independent_stacks`."""

from independent_stacks import Independent

from moireplate.io.catalogue import load_material
from moireplate.structure.layer import Layer
from moireplate.structure.stack import Stack

#: Under 1,000 atoms.
SMALL = {
    "small_MoS2": Independent(
        "sw_ilp",
        "free",
        Stack(
            (
                Layer(load_material("MoS2"), ((2, 3), (-3, 5))),
                Layer(load_material("MoS2"), ((3, 2), (-2, 5))),
            )
        ),
        atoms=114,
        energy_per_atom=-1.256421234,
        lattice_constants=(3.117543, 3.117543),
        cell_lengths=(13.576264, 13.576264, 13.576264),
        gaps=(6.59338,),
        rms_in_plane=(0.007638, 0.007638),
        rms_out_of_plane=(0.008184, 0.008184),
        t1=(-0.005198, 0.005198),
        z1=(-0.00634, 0.00634),
        gamma=(
            -12.5,
            -12.5,
            0.0,
            0.0,
            0.0,
            784.0,
            2264.34,
            2277.44,
            2277.44,
            2312.6,
            2312.6,
            2351.48,
        ),
        highest=15118.0,
    ),
    "small_hBN": Independent(
        "rebo_ilp",
        "free",
        Stack(
            (
                Layer(load_material("hBN"), ((2, 3), (-3, 5))),
                Layer(load_material("hBN"), ((3, 2), (-2, 5))),
            )
        ),
        atoms=76,
        energy_per_atom=-7.531401922,
        lattice_constants=(2.497864, 2.497864),
        cell_lengths=(10.883255, 10.883255, 10.883255),
        gaps=(3.341698,),
        rms_in_plane=(0.002035, 0.002035),
        rms_out_of_plane=(0.019331, 0.019331),
        t1=(-0.001632, 0.001632),
        z1=(-0.015344, 0.015344),
        gamma=(
            -9.87,
            -9.87,
            -0.06,
            -0.06,
            0.0,
            2443.66,
            2684.52,
            2737.63,
            2737.63,
            2909.07,
            2909.07,
            3061.88,
        ),
        highest=49973.4,
    ),
}
LARGE = {
    "MoS2_parallel": Independent(
        "sw_ilp",
        "free",
        Stack(
            (
                Layer(load_material("MoS2"), ((9, 10), (-10, 19))),
                Layer(load_material("MoS2"), ((10, 9), (-9, 19))),
            )
        ),
        atoms=1626,
        energy_per_atom=-1.257398752,
        lattice_constants=(3.117543, 3.117543),
        cell_lengths=(51.275125, 51.275125, 51.275125),
        gaps=(6.494373,),
        rms_in_plane=(0.084758, 0.084758),
        rms_out_of_plane=(0.076866, 0.076866),
        t1=(-0.068179, 0.068179),
        z1=(-0.062443, 0.062443),
    ),
    "hBN_parallel": Independent(
        "rebo_ilp",
        "free",
        Stack(
            (
                Layer(load_material("hBN"), ((9, 10), (-10, 19))),
                Layer(load_material("hBN"), ((10, 9), (-9, 19))),
            )
        ),
        atoms=1084,
        energy_per_atom=-7.531765554,
        lattice_constants=(2.497864, 2.497864),
        cell_lengths=(41.104108, 41.104108, 41.104108),
        gaps=(3.330631,),
        rms_in_plane=(0.028188, 0.028188),
        rms_out_of_plane=(0.045095, 0.045095),
        t1=(-0.022976, 0.022976),
        z1=(-0.034599, 0.034599),
    ),
    "hBN_antiparallel": Independent(
        "rebo_ilp",
        "free",
        Stack(
            (
                Layer(load_material("hBN"), ((9, 10), (-10, 19))),
                Layer(load_material("hBN"), ((-10, -9), (9, -19))),
            )
        ),
        atoms=1084,
        energy_per_atom=-7.531492395,
        lattice_constants=(2.497864, 2.497864),
        cell_lengths=(41.103879, 41.103879, 41.103879),
        gaps=(3.343991,),
        rms_in_plane=(0.021618, 0.021618),
        rms_out_of_plane=(0.026929, 0.026929),
    ),
    "MoS2_antiparallel": Independent(
        "sw_ilp",
        "free",
        Stack(
            (
                Layer(load_material("MoS2"), ((9, 10), (-10, 19))),
                Layer(load_material("MoS2"), ((-10, -9), (9, -19))),
            )
        ),
        atoms=1626,
        energy_per_atom=-1.257139304,
        lattice_constants=(3.117543, 3.117543),
        cell_lengths=(51.273386, 51.273386, 51.273386),
        gaps=(6.518216,),
        rms_in_plane=(0.073419, 0.073419),
        rms_out_of_plane=(0.069931, 0.069931),
    ),
    "MoSe2_WSe2": Independent(
        "sw_ilp",
        "free",
        Stack(
            (
                Layer(load_material("MoSe2"), ((9, 10), (-10, 19))),
                Layer(load_material("WSe2"), ((10, 9), (-9, 19))),
            )
        ),
        atoms=1626,
        energy_per_atom=-2.37497988,
        lattice_constants=(3.311355, 3.288367),
        cell_lengths=(54.284918, 54.284918, 54.284918),
        gaps=(6.828392,),
        rms_in_plane=(0.078632, 0.061323),
        rms_out_of_plane=(0.109544, 0.046588),
        t1=(-0.062063, 0.049459),
        z1=(-0.089396, 0.037684),
    ),
    "on_atomistic_hBN": Independent(
        "rebo_ilp",
        "free",
        Stack(
            (
                Layer(load_material("hBN"), ((5, 13), (-13, 18)), frozen=True),
                Layer(load_material("graphene"), ((9, 10), (-10, 19))),
                Layer(load_material("graphene"), ((10, 9), (-9, 19))),
            )
        ),
        atoms=1602,
        energy_per_atom=-7.461714177,
        lattice_constants=(2.497864, 2.460188, 2.460188),
        cell_lengths=(40.499803, 40.499803, 40.499803),
        gaps=(3.436023, 3.417682),
        rms_in_plane=(0.0, 0.019669, 0.0196),
        rms_out_of_plane=(0.0, 0.012346, 0.065678),
        t1=(0.0, -0.016009, 0.015964),
        z1=(0.0, 0.000234, 0.053379),
    ),
}
