# Build from the repository's root:
#   docker build -f docker/Dockerfile -t gpurisk .
#   docker build -f docker/Dockerfile -t gpurisk-lab --target lab .

# Any Debian-like image with Python 3.11 or later and venv. CUDA's libraries come from pip, and
# the driver from the host, so it need not be a CUDA image.
ARG BASE_IMAGE=python:3.12-slim-bookworm

FROM ${BASE_IMAGE} AS installed
# cuda13, or cuda12 for older drivers and GPUs.
ARG CUDA=cuda13
ENV PATH=/opt/gpurisk/bin:${PATH} \
    HOME=/home/gpurisk \
    GPURISK_CACHE_DIR=/var/cache/gpurisk/cpu \
    CUPY_CACHE_DIR=/var/cache/gpurisk/cupy \
    CUDA_CACHE_PATH=/var/cache/gpurisk/cuda \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
COPY . /usr/src/gpurisk
# The doctor fails the build if a CPU kernel is wrong, and leaves those kernels compiled.
# The folders are open to all so that `--user` can name whoever owns the mounted files.
RUN python3 -m venv /opt/gpurisk \
    && pip install --no-cache-dir "/usr/src/gpurisk[dask,${CUDA}]" \
    && useradd --uid 1000 --non-unique --create-home gpurisk \
    && mkdir -p /work "${GPURISK_CACHE_DIR}" "${CUPY_CACHE_DIR}" "${CUDA_CACHE_PATH}" \
    && gpurisk doctor --backend numpy \
    && chmod -R a+rwX /work /var/cache/gpurisk "${HOME}"
WORKDIR /work

FROM installed AS lab
RUN pip install --no-cache-dir "/usr/src/gpurisk[notebooks]"
USER 1000
EXPOSE 8888
# It listens on the container's addresses: publish the port on loopback only. It asks for
# JUPYTER_TOKEN, or else for a new token that it prints.
ENTRYPOINT ["jupyter", "lab", "--ip=0.0.0.0", "--port=8888", "--no-browser"]
CMD []

FROM installed AS command
USER 1000
ENTRYPOINT ["gpurisk"]
CMD ["--help"]
