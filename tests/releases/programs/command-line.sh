recdcl compare beauty --models pop,ials,recdcl:paper,recdcl --seeds 0,1,2
recdcl ablate beauty --embedding-dim 256
recdcl tune beauty --preset paper --embedding-dim 256
recdcl tune beauty --model lightgcn --grid lr=0.001,0.003 --grid weight_decay=0,1e-6
