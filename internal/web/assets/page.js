/* exported element, ensureOrigin, forwarderOrigin, fromBase64, hidePageUnlessSlow, ifSlow, isBox, pause, post, postAndLeave, Problem, report, reportLast, t, toBase64, xor */
"use strict";
// What the scripts of every page share.

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
function element(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`The page has no element "${id}".`);
  return found;
}

/**
 * Fills in a message's {placeholders}. The server has translated the text of each call, which must be one literal.
 * @param {string} text
 * @param {Record<string, string | number>} values
 */
function t(text, values = {}) {
  return text.replace(/\{([a-z_]+)\}/g, (_, name) => String(values[name]));
}

let hasLastWord = false;

/**
 * Shows how things stand, or what went wrong, in place of the last such message.
 * @param {string | unknown} what a sentence, or an error
 */
function report(what) {
  if (hasLastWord) return;
  element("status", HTMLElement).textContent = typeof what === "string" ? what : "";
  element("alert", HTMLElement).textContent = what instanceof Error ? what.message : "";
  // On a phone it may be below the screen. The next step takes the focus first, which scrolls too.
  if (what instanceof Error && what.message) setTimeout(() => document.getElementById("alert")?.scrollIntoView({ block: "nearest" }));
}

/**
 * Reports what has ended the page's work. No step that is still under way can replace it.
 * @param {unknown} error
 */
function reportLast(error) {
  report(error);
  hasLastWord = true;
}

/** @param {number} milliseconds */
function pause(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/**
 * Most steps of a returning user's login are over before anyone could read about
 * them, and drawing them would slow it down. So they show only if they last.
 * @param {() => void} show
 * @returns {() => void} calls it off
 */
function ifSlow(show) {
  const timer = setTimeout(show, 500);
  return () => clearTimeout(timer);
}

/** @returns {() => void} shows the page before it has proved slow */
function hidePageUnlessSlow() {
  const show = () => {
    document.documentElement.hidden = false;
  };
  document.documentElement.hidden = true;
  ifSlow(show);
  return show;
}

/** An error that the server worded. */
class Problem extends Error {
  /** @param {{error: string, message: string}} answer */
  constructor(answer) {
    super(answer.message);
    this.code = answer.error;
  }
}

/**
 * Posts a form to our own server.
 * @param {string} path
 * @param {Record<string, string>} fields
 * @returns {Promise<any>} the JSON answer
 */
async function post(path, fields) {
  const response = await fetch(path, { method: "POST", body: new URLSearchParams(fields) }).catch(() => {
    throw new Error(t("{host} can't be reached. Check your connection and try again.", { host: location.host }));
  });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  if (answer?.message) throw new Problem(answer);
  throw new Error(t("{host} gave an unexpected answer ({status}). Please try again.", { host: location.host, status: response.status }));
}

/**
 * Posts a form as a navigation.
 * @param {string} action
 * @param {Record<string, string>} fields
 */
function postAndLeave(action, fields) {
  const form = Object.assign(document.createElement("form"), { method: "post", action });
  for (const [name, value] of Object.entries(fields)) form.append(Object.assign(document.createElement("input"), { type: "hidden", name, value }));
  document.body.append(form);
  form.submit();
}

/**
 * Moves a page that was opened under another name to the server's own origin,
 * the only one that its forms are accepted from.
 * @param {string} origin
 * @returns {boolean} whether the page is already there
 */
function ensureOrigin(origin) {
  if (location.origin === origin) return true;
  location.replace(origin + location.pathname + location.search + location.hash);
  return false;
}

/**
 * @param {string} host a forwarder's "host" or "host:port"
 * @returns {string} its origin: HTTPS, except from one plain localhost name to another
 */
function forwarderOrigin(host) {
  const plain = location.protocol === "http:" && /(^|\.)localhost(:\d+)?$/i.test(host);
  return new URL((plain ? "http://" : "https://") + host).origin;
}

/** @param {string} base64 */
function fromBase64(base64) {
  return Uint8Array.from(atob(base64), (char) => char.charCodeAt(0));
}

/** @param {Uint8Array} bytes */
function toBase64(bytes) {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

/**
 * @param {Uint8Array} a
 * @param {Uint8Array} b
 */
function xor(a, b) {
  return a.map((byte, i) => byte ^ b[i]);
}

/**
 * @param {unknown} text
 * @returns {text is string} whether it has the shape of an encrypted box
 */
function isBox(text) {
  try {
    const box = typeof text === "string" && JSON.parse(text);
    return fromBase64(box.iv).length === 12 && fromBase64(box.ciphertext).length >= 16;
  } catch {
    return false;
  }
}
