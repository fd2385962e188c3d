// Opens the folded parts of report.html when a link leads into them, and when the page is printed.
(function () {
  "use strict";
  const PAPER_WIDTH = 680; // in CSS pixels, within the margins of both A4 and Letter

  function reveal(hash) {
    const target = document.getElementById(decodeURIComponent(hash.slice(1)));
    for (let fold = target?.closest("details"); fold; fold = fold.parentElement.closest("details")) {
      fold.open = true;
    }
  }

  document.addEventListener("click", ({target}) => {
    const link = target.closest?.('a[href^="#"]');
    if (link) reveal(link.hash);
  });

  let opened = [];
  addEventListener("beforeprint", () => {
    const closed = [...document.querySelectorAll("main details:not([open])")];
    for (const fold of closed) fold.open = true;
    opened.push(...closed);
    for (const figure of document.querySelectorAll(".ef-figure")) {
      figure.style.setProperty("--screen-width", `${figure.offsetWidth}px`);
      figure.style.setProperty("--print-zoom", Math.min(1, PAPER_WIDTH / figure.offsetWidth));
    }
    for (const table of document.querySelectorAll(".ef-table table, table.dataframe")) {
      table.style.width = "min-content";
      table.style.setProperty("--print-zoom", Math.min(0.85, (0.97 * PAPER_WIDTH) / table.offsetWidth));
      table.style.width = "";
    }
  });
  addEventListener("afterprint", () => {
    for (const fold of opened) fold.open = false;
    opened = [];
  });
})();
