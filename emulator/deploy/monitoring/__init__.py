"""The Compose profile `monitoring`: Prometheus and Grafana, with the files in this folder."""

from pathlib import Path

from emulator.deploy.deployment import Deployment

MONITORING_VOLUME = "metrics"

_IN_A_CHECKOUT = Path("emulator", "deploy", "monitoring")


def monitoring_services(deployment: Deployment) -> list[str]:
    """Return the lines of the two services.

    They mount the checkout's files, or else those of the installed package.
    """
    folder = deployment.context / _IN_A_CHECKOUT
    if not folder.is_dir():
        folder = Path(__file__).parent

    def mount(source: str, target: str) -> str:
        return f"    - {deployment.bind_mount(folder / source, target)}"

    return [
        "prometheus:",
        "  profiles: [monitoring]",
        '  image: "${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.4}"',
        "  cap_drop: [ALL]",
        "  command: [--config.file=/etc/stripe-emu/prometheus.yml, --storage.tsdb.path=/prometheus]",
        "  volumes:",
        mount("prometheus", "/etc/stripe-emu"),
        f"    - {MONITORING_VOLUME}:/prometheus",
        '  ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]',
        "  depends_on: [harness]",
        "",
        "grafana:",
        "  profiles: [monitoring]",
        '  image: "${GRAFANA_IMAGE:-grafana/grafana:11.6.0}"',
        "  cap_drop: [ALL]",
        "  # Anyone on this host may look, and there is no account with a known password.",
        "  environment:",
        '    GF_AUTH_ANONYMOUS_ENABLED: "true"',
        '    GF_AUTH_DISABLE_LOGIN_FORM: "true"',
        '    GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"',
        '    GF_ANALYTICS_REPORTING_ENABLED: "false"',
        "    GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/links.json",
        "  volumes:",
        mount("grafana/datasources", "/etc/grafana/provisioning/datasources"),
        mount("grafana/dashboards", "/etc/grafana/provisioning/dashboards"),
        '  ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]',
        "  depends_on: [prometheus]",
    ]
