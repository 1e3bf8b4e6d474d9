# Within a layer, the Stillinger-Weber potential of Jiang, Acta Mech. Solida Sin. 32, 17 (2019).
# Between layers, the interlayer potential of Ouyang et al., J. Chem. Theory Comput. 17, 7237 (2021).
kind: potential
label: SW+ILP
materials: [MoS2, WS2, MoSe2, WSe2]
terms:
  - {style: sw/mod, file: tmd.sw.mod}
  - {style: ilp/tmd 16.0 1, file: TMD.ILP}
packages: [MANYBODY, INTERLAYER]
