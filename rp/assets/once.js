// A second click would send a second mail, or drop the answer to a code that works once.
// In case the user stopped the page, the form is free again once the slowest mail has gone.

let submittedAt = -Infinity;
addEventListener("pageshow", (event) => {
  if (event.persisted) submittedAt = -Infinity;
});
addEventListener("submit", (event) => {
  if (event.timeStamp - submittedAt < 30_000) event.preventDefault();
  else submittedAt = event.timeStamp;
});
