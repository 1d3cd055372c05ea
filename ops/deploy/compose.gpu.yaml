# The checker and the vendor's services on an NVIDIA GPU: docker compose -f compose.yaml -f compose.gpu.yaml up --detach
x-gpu: &gpu
  image: credid:cuda
  build:
    context: ../..
    dockerfile: ops/deploy/Dockerfile
    args:
      TORCH_BACKEND: ${TORCH_BACKEND:-cu130}
  environment:
    CREDID_CHECKER__DEVICE: cuda
    CREDID_VENDOR__DEVICE: cuda
    CREDID_VENDOR__DTYPE: ${DTYPE:-float32}
  deploy:
    resources:
      reservations:
        devices:
          - driver: nvidia
            count: 1
            capabilities: [gpu]

services:
  checker: *gpu
  extractor: *gpu
  serve: *gpu
