# edgebed and all that it needs. compose.yaml has the privileges to run it with, and docs/guides/install.md the commands.
ARG BASE=debian:13-slim
FROM $BASE

COPY . /opt/edgebed
RUN PIP_NO_CACHE_DIR=1 bash /opt/edgebed/scripts/provision.sh --yes && apt-get clean && rm -rf /var/lib/apt/lists/*

WORKDIR /work
ENTRYPOINT ["bash", "/opt/edgebed/scripts/container-entry.sh"]
CMD ["run"]
