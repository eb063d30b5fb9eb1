// Runs first in each page of a pinned origin. A page that came from a service
// worker has passed no rule, so none of it may run.
if (navigator.serviceWorker?.controller) {
  window.stop();
  document.documentElement.remove();
  navigator.serviceWorker.getRegistrations().then((all) => all.forEach((registration) => registration.unregister()));
}
