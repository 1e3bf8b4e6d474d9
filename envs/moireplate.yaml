# The jobs' environment under `--software-deployment-method conda`. `./run` does not use it.
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
