/// <reference path="../../internal/web/assets/page.js" />
// Fetches a forwarder's page and compares its digest with the pin.

const patience = 15_000; // milliseconds
const maxPageSize = 1 << 20;
const form = element("check", HTMLFormElement);
const hostField = element("host", HTMLInputElement);
const result = element("result", HTMLElement);
const listed = [...document.querySelectorAll("#listed button")].filter((button) => button instanceof HTMLButtonElement);

/** @typedef {{verdict: "sound" | "changed" | "unreachable", detail: string, digest?: string}} Finding */

/**
 * Reads a host, or any address on it. Only localhost names use plain HTTP.
 * @param {string} typed
 * @returns {string} the origin
 */
function guessOrigin(typed) {
  const [, scheme, rest] = /^(?:(https?):\/\/|\/\/)?(.*)$/is.exec(typed.trim().replace(/^["'<]+|["'>]+$/g, "")) ?? [];
  const host = rest.split(/[/?#]/)[0].replace(/\.(?=:|$)/, "");
  const plain = /(^|\.)localhost(:\d+)?$/i.test(host) && scheme?.toLowerCase() !== "https";
  const address = (plain ? "http://" : "https://") + host;
  if (/[\s@,\\]|:$/.test(host) || !URL.canParse(address)) throw new Error("That isn't a host. Type one such as fwd.example.org.");
  return new URL(address).origin;
}

/**
 * @param {Response} response
 * @returns {Promise<ArrayBuffer | null>} the body, or null if it is too large
 */
async function readBody(response) {
  const chunks = [];
  const reader = response.body?.getReader();
  for (let size = 0; reader; ) {
    const { done, value } = await reader.read();
    if (done) break;
    if ((size += value.length) > maxPageSize) {
      await reader.cancel();
      return null;
    }
    chunks.push(value);
  }
  return new Blob(chunks).arrayBuffer();
}

/**
 * @param {string} origin
 * @returns {Promise<Finding>}
 */
async function examine(origin) {
  const response = await fetch(origin + form.dataset.path, {
    cache: "no-store",
    credentials: "omit",
    referrerPolicy: "no-referrer",
    redirect: "manual",
    signal: AbortSignal.timeout(patience),
  });
  if (response.type === "opaqueredirect") return { verdict: "changed", detail: "It redirects elsewhere, which a forwarder must not do." };
  if (response.status !== 200) return { verdict: "unreachable", detail: `It answered with status ${response.status} instead of the page.` };
  const body = await readBody(response);
  if (!body) return { verdict: "changed", detail: "It served a page far larger than the pinned one." };
  const digest = "sha256-" + toBase64(new Uint8Array(await crypto.subtle.digest("SHA-256", body)));
  return digest === element("pin", HTMLElement).textContent
    ? { verdict: "sound", detail: "It served exactly the pinned page.", digest }
    : { verdict: "changed", detail: "It served another page. Don't sign in through it, and tell the network's operators.", digest };
}

/** @type {Finding} */
const noAnswer = {
  verdict: "unreachable",
  detail: "It may be down, misspelt or blocked, have a bad certificate, or forbid other sites to read its page. Browsers don't say which.",
};

let latestCheck = 0;

async function check() {
  const thisCheck = ++latestCheck;
  result.hidden = true;
  if (!isSecureContext) throw new Error("Browsers compute digests only on HTTPS pages. Open this page over HTTPS.");
  const origin = guessOrigin(hostField.value);
  report(`Checking ${origin}…`);
  const finding = await examine(origin).catch(() => noAnswer);
  if (thisCheck !== latestCheck) return;
  report("");
  result.className = finding.verdict;
  element("verdict", HTMLElement).textContent = `${new URL(origin).host} is ${finding.verdict}`;
  element("detail", HTMLElement).textContent = finding.detail;
  element("digest", HTMLElement).textContent = finding.digest ?? "nothing that could be hashed";
  result.hidden = false;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  check().catch(report);
});
for (const button of listed) {
  button.addEventListener("click", () => {
    hostField.value = button.value;
    form.requestSubmit();
  });
}
// A link can start a check of a listed forwarder, but can't send a visitor to any other host.
listed.find((button) => "#" + encodeURIComponent(button.textContent ?? "").toLowerCase() === location.hash.toLowerCase())?.click();
