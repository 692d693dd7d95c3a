const claims = [...document.querySelectorAll(".claim")];
const form = document.getElementById("filters");
const paper = document.getElementById("filter-paper");
const verdict = document.getElementById("filter-verdict");

function filter() {
  for (const claim of claims) {
    claim.hidden = Boolean(
      (paper.value && claim.dataset.paper !== paper.value) ||
        (verdict.value && claim.dataset.verdict !== verdict.value),
    );
  }
  for (const group of document.querySelectorAll(".group")) {
    group.hidden = !group.querySelector(".claim:not([hidden])");
  }
  const shown = claims.filter((claim) => !claim.hidden).length;
  document.getElementById("shown").value = `${shown} of ${claims.length} shown`;
}

// A link must reach its claim even if a filter hides it.
function follow() {
  const claim = claims.find((c) => `#${encodeURI(c.id)}` === location.hash);
  if (!claim) return;
  if (claim.hidden) {
    form.reset();
    filter();
  }
  claim.open = true;
  claim.scrollIntoView();
}

form.addEventListener("change", filter);
document.getElementById("unfold").addEventListener("click", (event) => {
  const open = event.target.textContent === "Open all";
  claims.forEach((claim) => (claim.open = open));
  event.target.textContent = open ? "Close all" : "Open all";
});
addEventListener("hashchange", follow);

// A closed claim would be left off the paper.
let closed = [];
addEventListener("beforeprint", () => {
  closed = [...document.querySelectorAll("details:not([open])")];
  closed.forEach((details) => (details.open = true));
});
addEventListener("afterprint", () => closed.forEach((details) => (details.open = false)));

filter();
follow();
