# From the repository's root:
#   docker build -f ops/deploy/Dockerfile -t credid:cpu .
#   docker build -f ops/deploy/Dockerfile -t credid:cuda --build-arg TORCH_BACKEND=cu130 .
# torch's CUDA wheels hold every library but the driver, which NVIDIA's container runtime mounts.

FROM python:3.11-slim-bookworm AS build
ARG TORCH_BACKEND=cpu
ENV UV_COMPILE_BYTECODE=1 UV_NO_CACHE=1 VIRTUAL_ENV=/opt/credid
RUN pip install --no-cache-dir uv && python -m venv --without-pip /opt/credid
WORKDIR /source
# torch is most of the image, so it gets a layer that a change to the source leaves alone.
COPY constraints.txt ./
RUN uv pip install --constraint constraints.txt --torch-backend "$TORCH_BACKEND" torch
COPY . ./
RUN uv pip install --constraint constraints.txt --torch-backend "$TORCH_BACKEND" ".[agents,documents,postgres,serve,ttp]"

FROM python:3.11-slim-bookworm
# A new volume takes the owner of the folder that it is first mounted on.
RUN useradd --uid 10001 --create-home credid \
    && install -d -o credid -g credid /cache /state \
    && cd /state \
    && install -d -o credid -g credid checker console dispatcher grafana kafka operator postgres recorder ttp vendor voter
COPY --from=build /opt/credid /opt/credid
ENV PATH=/opt/credid/bin:$PATH HF_HOME=/cache/huggingface NUMBA_CACHE_DIR=/cache/numba PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/credid
CMD ["credid", "--help"]
