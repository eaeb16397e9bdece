# The lowest exciton of bulk h-BN is indirect, so a cold crystal emits only with the help of phonons.
structure: ../paper/hbn.xyz
pseudos: {B: ../../aiida_tdbse/data/pseudos/B.lda-tm.UPF, N: ../../aiida_tdbse/data/pseudos/N.lda-tm.UPF}
phonons: {temperature_k: 10, qmesh: [6, 6, 2], kmesh: [8, 8, 2]}
luminescence: {}
fields: []
