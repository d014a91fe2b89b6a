# One image for Ray's nodes and Spark's. From the repository's root:
#   docker build -f deploy/Dockerfile -t lisa-dist .
FROM python:3.11-slim-bookworm

# KubeRay's probes call wget, and Spark's scripts call ps.
RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps tini wget \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/lisa
COPY pyproject.toml constraints.txt README.md ./
COPY lisa_dist lisa_dist
RUN pip install --no-cache-dir --constraint constraints.txt '.[spark]' 'ray[default]' && rm -r lisa_dist
COPY jobs jobs
COPY deploy/entrypoint.sh /usr/local/bin/entrypoint.sh

# The Delta jars go into Spark's own folder, so no run needs Maven.
ENV SPARK_HOME=/usr/local/lib/python3.11/site-packages/pyspark
RUN python -c "import os, shutil; \
from lisa_dist.config.schema import Runtime; from lisa_dist.runtime.jars import delta_jars; \
spark, storage = delta_jars(Runtime()); \
os.mkdir('jars'); [shutil.copy(jar, to) for jar in (spark, storage) for to in ('jars', os.environ['SPARK_HOME'] + '/jars')]"

# Without this file in HOME, a Ray head asks the cloud's metadata service about its host.
RUN useradd --create-home --uid 1000 lisa && echo '{}' > /home/lisa/ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0
USER 1000
ENTRYPOINT ["tini", "--", "entrypoint.sh"]
CMD ["lisa", "--help"]
