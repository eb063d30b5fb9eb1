/* global element, forwarderOrigin, pause, t -- page.js */
/* global beforeDeadline, forwarderError, forwarderFaults -- faults.js */
/* exported loadForwarders */
// Loading a forwarder's page under the pin. No browser applies `integrity` to a frame, so
// there are two layers: Chromium runs only the pinned script in a frame with a
// `csp` attribute, and the others first fetch the page under its digest.

/** @typedef {"sound" | keyof typeof forwarderFaults} Verdict */
/** @typedef {{host: string, url: string, policy: string}} Forwarder */

const forwarderArea = element("forwarders", HTMLElement);
const enforcesFramePolicy = "csp" in HTMLIFrameElement.prototype;

/**
 * @param {SiteRequest} request
 * @returns {Promise<(payloads: string[]) => Promise<unknown>>} hands each frame its payload
 */
async function loadForwarders({ tag, forwarders: hosts, page }) {
  // The site gives out its key once, and the sealed page has taken it before.
  const wasReloaded = () => performance.getEntriesByType("navigation").some((entry) => "type" in entry && entry.type === "reload");
  if (page && wasReloaded()) {
    throw new Error(t("A sign-in can't go on after this window is reloaded. Close it and try again from the site."));
  }
  const { path, policy = "" } = element(`pin-${page || "1"}`, HTMLElement).dataset;
  const forwarders = hosts.map((host) => ({ host, url: forwarderOrigin(host) + path, policy }));
  const frames = forwarders.map(({ url }) => newFrame(url, "allow-scripts allow-same-origin"));
  const ports = page ? frames.map(sealedPort) : [];
  await Promise.all(forwarders.map((forwarder, i) => beforeDeadline(forwarder.host, checkAndLoad(forwarder, frames[i]))));

  /** @type {(payload: string, i: number) => Promise<void>} */
  const handOver = async (payload, i) => {
    if (page) (await ports[i]).postMessage({ tag, payload });
    else frames[i].contentWindow?.location.replace(`${forwarders[i].url}#${[tag, payload].map(encodeURIComponent).join("&")}`);
  };
  return (payloads) => Promise.all(payloads.map(handOver));
}

/**
 * No forwarder waits for another. The site's page then sees which ones never ask for the key, and a retry avoids just those.
 * @param {Forwarder} forwarder
 * @param {HTMLIFrameElement} frame
 */
async function checkAndLoad(forwarder, frame) {
  if (!enforcesFramePolicy) await checkByFetch(forwarder);
  await loadFrame(forwarder, frame);
}

/**
 * The frame's policy binds its children too, so there only the pinned script can run.
 * With no origin, none of the forwarder's pages can reach into it.
 * @param {HTMLIFrameElement} frame
 * @returns {Promise<MessagePort>} the way into the sealed page's inner frame
 */
function sealedPort(frame) {
  return new Promise((resolve) => {
    addEventListener("message", (event) => {
      if (parentOf(event.source) !== frame.contentWindow || event.origin !== "null") return;
      if (event.data === "spresso-sealed" && event.ports.length === 1) resolve(event.ports[0]);
    });
  });
}

/** @param {MessageEventSource | null} sender */
function parentOf(sender) {
  return /** @type {Window | null} */ (sender)?.parent ?? undefined; // A frame that is gone has null, as its window does.
}

/**
 * @param {Forwarder} forwarder
 * @param {HTMLIFrameElement} frame
 * @returns {Promise<void>} once the page has announced itself
 */
function loadFrame(forwarder, frame) {
  const { host } = forwarder;
  frame.setAttribute("csp", forwarder.policy);
  return new Promise((resolve, reject) => {
    let announced = false;
    addEventListener("message", (event) => {
      if (event.source !== frame.contentWindow || event.origin !== forwarderOrigin(host)) return;
      if (event.data !== "spresso-loaded") return;
      announced = true;
      resolve();
    });
    // A frame that failed also fires "load". Only a fetch can say why it is silent.
    frame.addEventListener("load", async () => {
      await pause(500);
      if (!announced) await checkByFetch(forwarder).catch(reject);
      await pause(2000);
      reject(forwarderError(host, "unsure"));
    });
    forwarderArea.append(frame);
  });
}

/**
 * @param {Forwarder} forwarder
 * @returns {Promise<void>} fails unless the forwarder sends the pinned bytes
 */
function checkByFetch({ host, url }) {
  const helper = newFrame(`/idp/pin-check#${encodeURIComponent(url)}`, "allow-scripts");
  return new Promise((resolve, reject) => {
    addEventListener("message", (event) => {
      if (!event.source || event.source !== helper.contentWindow || event.origin !== "null") return;
      const verdict = event.data?.verdict;
      if (!["sound", ...Object.keys(forwarderFaults)].includes(verdict)) return;
      helper.remove(); // Some sites expect FWDdoc to be frames[0].
      if (verdict === "sound") resolve();
      else reject(forwarderError(host, verdict));
    });
    forwarderArea.append(helper);
  });
}

/**
 * @param {string} url
 * @param {string} sandbox
 */
function newFrame(url, sandbox) {
  const frame = document.createElement("iframe");
  frame.setAttribute("sandbox", sandbox);
  frame.referrerPolicy = "no-referrer";
  frame.src = url;
  return frame;
}
