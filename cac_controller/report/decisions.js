// Searches the decisions and shows one page of them. Text only ever goes in as textContent.
"use strict";

const PAGE = 100;
const byId = (id) => document.getElementById(id);
const all = JSON.parse(byId("data").textContent);
const searchable = all.map((row) => row.join(" ").toLowerCase());
let found = all;

function show(first) {
  const page = found.slice(first, first + PAGE);
  byId("rows").replaceChildren();
  for (const cells of page) {
    const row = byId("rows").insertRow();
    row.className = cells[1];
    for (const cell of cells) row.insertCell().textContent = cell;
  }
  const total = found.length.toLocaleString("en");
  byId("count").textContent = page.length ? `${first + 1}–${first + page.length} of ${total}` : "No call matches.";
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + PAGE >= found.length;
  byId("previous").onclick = () => show(first - PAGE);
  byId("next").onclick = () => show(first + PAGE);
}

function search() {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const state = byId("state").value;
  found = all.filter((row, index) => (!state || row[1] === state) && words.every((word) => searchable[index].includes(word)));
  show(0);
}

for (const state of new Set(all.map((row) => row[1]))) byId("state").add(new Option(state));
byId("search").addEventListener("input", search);
byId("state").addEventListener("change", search);
show(0);
