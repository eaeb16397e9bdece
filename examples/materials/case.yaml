# aiida-tdbse batch case.yaml structures --output results
# The protocol chooses everything else. Simple cubic silicon is a metal, and fails alone.
pseudos:
  B: ../../aiida_tdbse/data/pseudos/B.lda-tm.UPF
  C: ../../aiida_tdbse/data/pseudos/C.lda-tm.UPF
  N: ../../aiida_tdbse/data/pseudos/N.lda-tm.UPF
  Si: ../../aiida_tdbse/data/pseudos/Si.lda-tm.UPF
