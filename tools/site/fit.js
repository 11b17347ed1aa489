// On a phone, break each display at its \allowbreak marks. This runs before MathJax reads them.
for (const each of document.querySelectorAll("main .math.display")) {
  const tex = each.textContent, mark = /\\allowbreak(?![a-zA-Z])/g;
  if (!tex.includes("\\allowbreak")) continue;
  if (innerWidth > 600) each.textContent = tex.replace(mark, "");
  else if (tex.includes("\\begin{aligned}")) {
    each.textContent = tex.replace(mark, (_, at) =>
      /^\s*=/.test(tex.slice(at + "\\allowbreak".length)) ? "\\\\ &" : "\\\\ &\\quad {}");
  } else {
    each.textContent = tex
      .replace(/(\\q?quad\s*)?\\allowbreak(\s*\\q?quad)?/g, "\\\\[0.5ex] {}")
      .replace(/^\s*\\\[([^]*?)(\\tag\{[^}]*\})?\s*\\\]\s*$/, "\\[\\begin{gathered}$1\\end{gathered}$2\\]");
  }
}

// Shrink a formula that is wider than the page. Below 55% it scrolls in its box instead.
addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  const widths = new WeakMap();
  const observer = new ResizeObserver((entries) => {
    for (const { target } of entries) {
      if (widths.get(target) === target.clientWidth) continue;
      widths.set(target, target.clientWidth);
      target.style.fontSize = "";
      // A number's margin does not shrink in proportion, so one step may not be enough.
      for (let size = 1, tries = 0; tries < 6 && target.scrollWidth > target.clientWidth; tries++) {
        size = Math.max(0.55, (0.99 * size * target.clientWidth) / target.scrollWidth);
        target.style.fontSize = `${size}em`;
      }
    }
  });
  document.querySelectorAll("main .math.display").forEach((each) => observer.observe(each));
});
