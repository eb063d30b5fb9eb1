/// <reference path="../../internal/web/assets/page.js" />
// The sandboxed helper frame. It fetches the URL in its fragment under the
// document pin, and tells the dialog how that went.

/**
 * @param {string} url
 * @returns {Promise<Verdict>}
 */
async function fetchUnderPin(url) {
  /** @param {RequestInit} options */
  const loads = (options) =>
    fetch(url, { credentials: "omit", referrerPolicy: "no-referrer", redirect: "error", ...options })
      .then((response) => response.arrayBuffer().then(() => response.ok))
      .catch(() => false);

  const integrity = element("pin", HTMLElement).dataset.document;
  if (integrity && (await loads({ integrity }))) return "sound";
  return (await loads({ cache: "no-store" })) ? "differs" : "down";
}

if (parent !== window) {
  fetchUnderPin(decodeURIComponent(location.hash.slice(1))).then((verdict) => parent.postMessage({ verdict }, location.origin));
}
