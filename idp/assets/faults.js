/* global element, pause, t -- page.js */
/* exported beforeDeadline, forwarderError, forwarderFaults */
// What the dialog says of a forwarder that is slow or unsound.

const forwarderDeadline = 10_000;
const retryAdvice = t("Go back to the site's page, and start again. The site then picks a forwarder afresh.");
/** @type {Record<"down" | "changed" | "unsure", (host: string) => string>} */
const forwarderFaults = {
  down: (host) => t("The forwarder {host}, which carries your sign-in to the site, can't be reached.", { host }),
  changed: (host) => t("The forwarder {host}, which carries your sign-in to the site, has changed its page, so it was blocked.", { host }),
  // What the browser blocked looks like a request that failed.
  unsure: (host) => t("The forwarder {host}, which carries your sign-in to the site, has changed its page, or the page didn't arrive.", { host }),
};

/**
 * @template T
 * @param {string} host
 * @param {Promise<T>} step
 * @returns {Promise<T>}
 */
function beforeDeadline(host, step) {
  // On a slow connection it may yet come, so the user is told early, and chooses.
  const notice = Object.assign(document.createElement("p"), { className: "notice", role: "status" });
  notice.textContent = [t("The forwarder {host}, which carries your sign-in to the site, hasn't answered yet.", { host }), retryAdvice].join(" ");
  const timer = setTimeout(() => element("heading", HTMLElement).after(notice), 3000);
  const deadline = pause(forwarderDeadline).then(() => Promise.reject(forwarderError(host, "down")));
  return Promise.race([step, deadline]).finally(() => {
    clearTimeout(timer);
    notice.remove();
  });
}

/**
 * @param {string} host
 * @param {keyof typeof forwarderFaults} fault
 */
function forwarderError(host, fault) {
  return new Error([forwarderFaults[fault](host), t("Nothing was sent."), retryAdvice].join(" "));
}
