ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
# Lets `docker image prune --filter` find this stage.
ARG STRIPE_IMAGE=stripe-emu
LABEL stripe-emu.build=$STRIPE_IMAGE
# pip's settings come from the builder's environment, and stay behind in this stage.
ARG PIP_INDEX_URL
ARG PIP_EXTRA_INDEX_URL
ARG PIP_TRUSTED_HOST
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source

# The libraries first, so that a change to the code does not fetch them again.
COPY pyproject.toml .
RUN python3 -m venv /opt/stripe-emu \
 && python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > libraries.txt \
 && /opt/stripe-emu/bin/pip install --quiet --requirement libraries.txt \
 && find /opt/stripe-emu -type d -name tests -prune -exec rm -rf {} +

COPY . .
RUN /opt/stripe-emu/bin/pip install --quiet --no-deps . \
 && /opt/stripe-emu/bin/pip uninstall --quiet --yes pip setuptools

FROM ${BASE_IMAGE}
COPY --from=build /opt/stripe-emu /opt/stripe-emu
# Any user may write reports, since a deployment may pick its own.
RUN install --directory --mode 1777 /runs
ENV PATH=/opt/stripe-emu/bin:$PATH PYTHONUNBUFFERED=1 MPLCONFIGDIR=/tmp/matplotlib \
    MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=67108864
USER 10001
WORKDIR /runs
ENTRYPOINT ["stripe-emu"]
CMD ["--help"]
