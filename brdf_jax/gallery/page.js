"use strict";
// The cards, their filter, and the dialog that shows one of them in 3D. Users' text is only ever copied as nodes.

const dialog = document.querySelector("dialog");
const notice = document.querySelector("#notice");
const cards = [...document.querySelectorAll("article")];
// The meshes come last in the file, so the cards can be clicked before they have been read.
const loaded = new Promise((resolve) => document.addEventListener("DOMContentLoaded", resolve));
let viewer, current;

async function openView(view) {
  current = view;
  const facts = view.closest("article").querySelector(".facts").cloneNode(true);
  if (view.dataset.caption) facts.querySelector("h2").append(`, ${view.dataset.caption}`);
  dialog.querySelector("aside").replaceChildren(facts);
  if (!dialog.open) dialog.showModal();
  dialog.ariaBusy = "true";
  notice.textContent = "Loading…";
  try {
    await loaded;
    const packed = await unpack(document.getElementById(view.dataset.mesh).textContent);
    if (view !== current) return;
    viewer ??= new Viewer(dialog.querySelector("canvas"), JSON.parse(dialog.dataset.eye));
    viewer.show(packed);
    notice.textContent = "";
  } catch (error) {
    notice.textContent = `The 3D view needs WebGL and three.js, and could not start: ${error.message}`;
  }
  dialog.ariaBusy = "false";
}

function step(by) {
  const shown = [...document.querySelectorAll("article:not([hidden]) button")];
  openView(shown.at((shown.indexOf(current) + by) % shown.length));
}

document.querySelector("main").addEventListener("click", ({ target }) => {
  if (target.closest("button")) openView(target.closest("button"));
});
document.querySelector("#filter").addEventListener("input", ({ target }) => {
  const words = target.value.toLowerCase().split(/\s+/);
  for (const card of cards) card.hidden = !words.every((word) => card.textContent.toLowerCase().includes(word));
});
for (const box of dialog.querySelectorAll("input")) {
  box.addEventListener("change", () => viewer?.setVisible(box.name, box.checked));
}
document.querySelector("#previous").addEventListener("click", () => step(-1));
document.querySelector("#next").addEventListener("click", () => step(1));
document.querySelector("#close").addEventListener("click", () => dialog.close());
dialog.addEventListener("keydown", ({ key }) => {
  if (key === "ArrowLeft") step(-1);
  if (key === "ArrowRight") step(1);
});

if (document.body.classList.contains("single")) {
  dialog.show(); // Not modal, so that Escape cannot close all there is to see.
  openView(cards[0].querySelector("button"));
}
