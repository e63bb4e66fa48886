"""The chart's other forms, and the kustomizations, before the real API server."""

import json
import subprocess

import yaml
from control_plane import CHART, ROOT, Refused
from rig import BINARY, ClusterTest


class Chart(ClusterTest):
    def helm(self, *arguments: object) -> str:
        return self.cluster.run("helm", *arguments, "-n", self.namespace)

    def test_two_daemons_on_postgresql(self) -> None:
        values = "postgresql.existingSecret=db,dashboard.enabled=true,image.pullSecrets={key},nodeSelector.a=b"
        self.helm("install", "provisiond", CHART, "--set", values)
        tokens = self.get("secrets", "provisiond")["data"]
        self.helm("upgrade", "provisiond", CHART, "--reuse-values", "--set", "interval=30s")
        self.assertEqual(self.get("secrets", "provisiond")["data"], tokens)
        self.assertEqual(self.replicas("provisiond"), 2)
        self.assertEqual(self.get("persistentvolumeclaims", "")["items"], [])
        dashboard = self.get("configmaps", "provisiond-dashboard")["data"]["provisiond.json"]
        self.assertEqual(json.loads(dashboard), json.loads((ROOT / "deploy/grafana/provisiond.json").read_text()))

        files = tokens | self.get("configmaps", "provisiond")["data"] | {"postgresql-url": "postgres://db/provisiond"}
        for name, text in files.items():
            (self.folder / name).write_text(text)
        subprocess.check_output([BINARY, "check", "--config", self.folder / "provisiond.toml"])

    def test_monitoring_and_wrong_values(self) -> None:
        values = "serviceMonitor.enabled=true,alerts.enabled=true,alerts.labels.release=watch"
        rendered = yaml.safe_load_all(self.helm("template", CHART, "--set", values))
        objects = {own["kind"]: own for own in rendered if own}
        rules = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())
        self.assertEqual(objects["PrometheusRule"]["spec"], rules)
        self.assertEqual(objects["PrometheusRule"]["metadata"]["labels"]["release"], "watch")
        selector = objects["ServiceMonitor"]["spec"]["selector"]["matchLabels"]
        self.assertLessEqual(selector.items(), objects["Service"]["metadata"]["labels"].items())
        self.helm("lint", "--strict", CHART, "--set", values)
        for wrong in ("prometheus.url=prometheus:9090", "namespace=shop", "interval=15"):
            with self.subTest(wrong), self.assertRaisesRegex(Refused, "schema"):
                self.helm("template", CHART, "--set", wrong)

    def test_the_kustomizations_apply(self) -> None:
        for overlay in ("base", "failover", "keda"):
            self.cluster.run("kubectl", "apply", "--dry-run=server", "-k", ROOT / "deploy/kubernetes" / overlay)
