const functions = [...document.querySelectorAll(".function")];
document.getElementById("tools").hidden = false;
document.getElementById("filter").addEventListener("input", (event) => {
  const wanted = event.target.value.toLowerCase();
  for (const each of functions) each.hidden = !each.firstElementChild.textContent.toLowerCase().includes(wanted);
});
document.getElementById("unfold").addEventListener("click", () => {
  const shown = functions.filter((each) => !each.hidden);
  const open = shown.some((each) => !each.open);
  for (const each of shown) each.open = open;
});
