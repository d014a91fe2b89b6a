# One image for Ray's nodes and Spark's. From the repository's root:
#   docker build --platform linux/amd64 -f deploy/Dockerfile -t lisa-dist .
FROM python:3.11-slim-bookworm

# KubeRay's probes call wget, and Spark's scripts call ps.
RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps tini wget \
    && rm -rf /var/lib/apt/lists/*

# The pinned torch is built for CUDA 13, which needs a T4 or later and driver 580 or later.
# For a V100 or an older driver: --build-arg TORCH=2.6.0
ARG TORCH=
WORKDIR /opt/lisa
COPY pyproject.toml constraints.txt README.md ./
COPY lisa_dist lisa_dist
RUN if [ -n "$TORCH" ]; then sed -i -e "s/^torch==.*/torch==$TORCH/" -e "/^sympy==/d" constraints.txt; fi \
    && pip install --no-cache-dir --constraint constraints.txt '.[spark]' 'ray[default]' \
    && rm -r lisa_dist
COPY jobs jobs
COPY deploy/entrypoint.sh /usr/local/bin/entrypoint.sh

ENV SPARK_HOME=/usr/local/lib/python3.11/site-packages/pyspark
COPY deploy/add_jars.py add_jars.py
RUN XDG_CACHE_HOME=/tmp/jars python add_jars.py /opt/lisa/jars && rm -r /tmp/jars

# GKE mounts the GPU's driver here, and leaves it to the image to look for it.
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64:/usr/local/nvidia/lib
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility

# Without this file in HOME, a Ray head asks the cloud's metadata service about its host.
RUN useradd --create-home --uid 1000 lisa && echo '{}' > /home/lisa/ray_bootstrap_config.yaml
# With usage reports off, a head still reports that they are off, unless it has no address to send to.
ENV RAY_USAGE_STATS_ENABLED=0
ENV RAY_USAGE_STATS_REPORT_URL=none
USER 1000
WORKDIR /home/lisa
ENTRYPOINT ["tini", "--", "entrypoint.sh"]
CMD ["lisa", "--help"]
