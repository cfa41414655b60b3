ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
# pip's settings come from the builder's environment, and stay behind in this stage.
ARG PIP_INDEX_URL PIP_EXTRA_INDEX_URL PIP_TRUSTED_HOST PIP_NO_CACHE_DIR=1 STRIPE_IMAGE=stripe-emu
# Lets `docker image prune --filter` find this stage.
LABEL stripe-emu.build=$STRIPE_IMAGE
WORKDIR /source

# The kernel's compiler stays behind too. Where none can be had, the image does without the kernel.
RUN command -v cc \
 || { apt-get update -qq && apt-get install -qq --yes --no-install-recommends gcc libc6-dev >/dev/null; } \
 || echo "No C compiler could be installed, so NumPy will do the kernel's work."

# The libraries first, so that a change to the code does not fetch them again. Of Plotly only its script
# is used, pandas serves only notebooks, and only the libraries that every run imports are compiled.
COPY pyproject.toml .
RUN python3 -m venv /opt/stripe-emu \
 && python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" | grep -v '^pandas' > libraries.txt \
 && /opt/stripe-emu/bin/pip install --quiet --no-compile --requirement libraries.txt \
 && cd /opt/stripe-emu/lib/python3*/site-packages \
 && find . -type d -name tests -prune -exec rm -rf {} + \
 && find plotly -type f ! -name __init__.py ! -name plotly.min.js -delete \
 && python3 -m compileall -qq -j 0 -x '^./(scipy|matplotlib|fontTools|PIL|plotly|pygments|pip|setuptools)/' .

COPY . .
RUN /opt/stripe-emu/bin/pip install --quiet --no-deps . \
 && /opt/stripe-emu/bin/pip uninstall --quiet --yes pip setuptools \
 && /opt/stripe-emu/bin/stripe-emu --version

FROM ${BASE_IMAGE}
COPY --from=build /opt/stripe-emu /opt/stripe-emu
# Any user may write reports, since a deployment may pick its own.
RUN install --directory --mode 1777 /runs
ENV PATH=/opt/stripe-emu/bin:$PATH PYTHONUNBUFFERED=1 MPLCONFIGDIR=/tmp/matplotlib
USER 10001
WORKDIR /runs
ENTRYPOINT ["stripe-emu"]
CMD ["--help"]
