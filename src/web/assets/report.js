// Draws the charts of a report from the data that the page holds.

import { Chart } from "./chart.js";

for (const data of document.querySelectorAll('script[type="application/json"]')) {
  const chart = new Chart();
  data.after(chart.element);
  chart.show(JSON.parse(data.textContent));
}
