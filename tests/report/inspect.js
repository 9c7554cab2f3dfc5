// Measures each page in a frame as the browser laid it out, and leaves the findings as JSON.

const overlap = (a, b) =>
  Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2 && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3;

function inspectFigure(figure) {
  const svg = figure.querySelector("svg");
  const frame = svg.getBoundingClientRect();
  const all = (selector) => [...svg.querySelectorAll(selector)];
  const texts = all("text")
    .map((text) => ({ text: text.textContent.trim(), box: text.getBoundingClientRect() }))
    .filter(({ text }) => text);
  const outside = ({ box }) =>
    box.left < frame.left - 1 || box.right > frame.right + 1 || box.top < frame.top - 1 || box.bottom > frame.bottom + 1;
  const link = figure.querySelector("a[download]");
  const bytes = Uint8Array.from(atob(link.href.split(",")[1]), (letter) => letter.charCodeAt(0));
  const saved = new DOMParser().parseFromString(new TextDecoder().decode(bytes), "image/svg+xml");
  const outline = (root) => [...root.querySelectorAll("*")].map((node) => node.localName + node.textContent).join();
  const ticks = (anchor, along) =>
    all(`.axes text[text-anchor=${anchor}]`)
      .map((tick) => [Number(tick.getAttribute(along)), Number(tick.textContent.replace("−", "-"))])
      .filter(([, value]) => !Number.isNaN(value));
  return {
    title: svg.getAttribute("aria-label"),
    caption: figure.querySelector("figcaption").textContent,
    texts: texts.map(({ text }) => text),
    width: frame.width,
    height: frame.height,
    marks: all(".line *, .marks *, image").filter((mark) => Math.max(mark.getBBox().width, mark.getBBox().height) > 8).length,
    cut_off: texts.filter(outside).map(({ text }) => text),
    collisions: texts.flatMap((a, index) => texts.slice(0, index).filter((b) => overlap(a.box, b.box)).map((b) => [a.text, b.text])),
    saves_itself: saved.documentElement.namespaceURI === svg.namespaceURI && outline(saved.documentElement) === outline(svg),
    x_ticks: ticks("middle", "x"),
    y_ticks: ticks("end", "y"),
    lines: all(".line polyline").map((line) => [...line.points].map(({ x, y }) => [x, y])),
    images: all("image").map((image) => image.href.baseVal),
  };
}

function inspectPage({ contentDocument: page, contentWindow: view }) {
  const elements = [...page.querySelectorAll("*")];
  const attributes = elements.flatMap((element) => [...element.attributes]);
  return {
    figures: [...page.querySelectorAll("figure")].map(inspectFigure),
    rows: [...page.querySelectorAll("tr")].map((row) => [...row.cells].map((cell) => cell.textContent)),
    text: page.body.textContent,
    tags: [...new Set(elements.map((element) => element.localName))],
    handlers: attributes.filter(({ name }) => name.startsWith("on")).length,
    links: attributes.filter(({ localName }) => ["href", "src"].includes(localName)).map(({ value }) => value.slice(0, 30)),
    fetched: view.performance.getEntriesByType("resource").map(({ name }) => name),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  };
}

window.onload = () => {
  const findings = JSON.stringify([...document.querySelectorAll("iframe")].map(inspectPage));
  document.getElementById("findings").textContent = findings;
};
