// The page works without this. It reads a file as soon as it is chosen, and follows a run.

for (const control of document.querySelectorAll("[data-rereads]")) {
  control.addEventListener("change", () => {
    sessionStorage.setItem("focus", control.id);
    control.form.submit();
  });
}

for (const card of document.querySelectorAll(".files .card")) {
  const input = card.querySelector("input[type=file]");
  card.addEventListener("dragover", event => event.preventDefault());
  card.addEventListener("drop", event => {
    event.preventDefault();
    input.files = event.dataTransfer.files;
    input.dispatchEvent(new Event("change"));
  });
}

const zone = document.getElementById("timezone");
if (zone && !zone.value) zone.value = Intl.DateTimeFormat().resolvedOptions().timeZone;

(document.querySelector("[aria-invalid]") || document.getElementById(sessionStorage.getItem("focus")))?.focus();
sessionStorage.removeItem("focus");

async function follow(form) {
  const run = await fetch(form.dataset.watches).then(answer => answer.json()).catch(() => ({status: "queued"}));
  if (!["queued", "running"].includes(run.status)) return location.reload();
  if (run.status === "running") form.querySelector("label").textContent = "Working";
  if (run.progress) form.querySelector("progress").value = run.progress;
  setTimeout(follow, 400, form);
}
document.querySelectorAll("[data-watches]").forEach(follow);
