# docker compose -f docker/compose.yaml run --rm gpurisk doctor
# docker compose -f docker/compose.yaml up lab
# docker compose -f docker/compose.yaml --profile cluster up -d scheduler worker
name: gpurisk

x-common: &common
  user: ${GPURISK_USER:-1000}
  init: true
  volumes:
    - ${GPURISK_FILES:-..}:/work
    - kernels:/var/cache/gpurisk
  deploy:
    resources:
      reservations:
        devices:
          - driver: nvidia
            count: all
            capabilities: [gpu]

x-build: &build
  context: ..
  dockerfile: docker/Dockerfile
  # Taken from the environment, where they are set.
  args: [BASE_IMAGE, CUDA]

services:
  gpurisk:
    <<: *common
    build:
      <<: *build
      target: command
    image: gpurisk
    pull_policy: build

  lab:
    <<: *common
    build:
      <<: *build
      target: lab
    image: gpurisk-lab
    pull_policy: build
    environment: [JUPYTER_TOKEN]
    ports:
      - 127.0.0.1:8888:8888

  # Whoever reaches the scheduler can run any code on the workers, so no port is published.
  scheduler:
    profiles: [cluster]
    init: true
    build:
      <<: *build
      target: command
    image: gpurisk-scheduler
    pull_policy: build
    entrypoint: [dask, scheduler, --no-dashboard]

  worker:
    <<: *common
    profiles: [cluster]
    build:
      <<: *build
      target: command
    image: gpurisk-worker
    pull_policy: build
    depends_on: [scheduler]
    entrypoint: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]

volumes:
  kernels:
