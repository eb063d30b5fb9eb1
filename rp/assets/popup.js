/* global pause, t -- page.js */
/* global explainLostPopup -- form.js */
/* global hearForwarders, silentForwarders -- frames.js */
/* exported Popup */
// RPdoc's side of the popup: steps 1 and 3 of a login.

/** @typedef {{login_session_token: string, tag_key: string, forwarder_domain: string, dialog_url: string}} Started */

/** The window in which the provider's dialog runs. */
class Popup {
  static #hasShownDialog = false;
  /** Ends this popup's listeners and timer. */
  #done = new AbortController();
  #openedAt = performance.now();
  #window;
  #ready;
  /** @type {Started | undefined} */
  #login;

  /**
   * Must run inside the user's click.
   * @param {string} prefix where the login is mounted
   * @returns {Popup | "blocked" | "elsewhere"} the last if its first page loads in this window, or in one with no link to it
   */
  static open(prefix) {
    // A dialog that shares this page's thread can stall it until the click has lapsed. That must not lead to the offer.
    const mayBeForced = Popup.#hasShownDialog || navigator.userActivation?.isActive === false;
    // No name and one size, because the dialog can see both.
    const opened = open(prefix + "redir", "_blank", "popup,width=480,height=640");
    if (!opened && mayBeForced) throw new Error(t("Your browser blocked the sign-in window. Please try again."));
    if (!opened) return "blocked";
    return opened !== window && opened.opener === window ? new Popup(opened) : "elsewhere";
  }

  /** @param {Window} opened */
  constructor(opened) {
    this.#window = opened;

    this.#ready = new Promise((resolve) => {
      /** @param {MessageEvent} event */
      const listener = (event) => {
        const isFromOurPopup = event.source === opened && event.origin === location.origin;
        if (isFromOurPopup && event.data === "spresso-popup-ready") resolve(null);
      };
      addEventListener("message", listener, { signal: this.#done.signal });
    });

    /** @type {Promise<never>} Fails once the popup is gone, unless we closed it. */
    this.lost = new Promise((_, reject) => {
      const timer = setInterval(() => {
        if (!opened.closed) return;
        clearInterval(timer);
        explainLostPopup(this.#login?.dialog_url).then(reject);
      }, 150);
      this.#done.signal.addEventListener("abort", () => clearInterval(timer));
    });
  }

  /**
   * Sends the popup to the dialog, and waits for the provider's answer.
   * @param {Started} login
   * @returns {Promise<string>} the EIA
   */
  async run(login) {
    await this.#ready;
    // An earlier dialog may have seen this click. If the next one loaded as soon as the site
    // had answered, the two could time the site between them.
    if (Popup.#hasShownDialog) await untilWholeSecondsAfter(this.#openedAt);
    this.#done.signal.throwIfAborted();
    Popup.#hasShownDialog = true;
    this.#login = login;
    const answer = hearForwarders(this.#window, login, this.#done.signal);
    this.#window.postMessage({ spressoDialog: login.dialog_url }, location.origin);
    return answer;
  }

  /** Whether the dialog has loaded, and all its forwarders. With the first pinned page, that shows only at the end. */
  get isUnderWay() {
    return this.#login?.forwarder_domain.split(",").every((host) => !silentForwarders.has(host)) ?? false;
  }

  show() {
    this.#window.focus();
  }

  close() {
    this.#done.abort();
    this.#window.close();
  }
}

/** @param {number} start from performance.now() */
function untilWholeSecondsAfter(start) {
  return pause(1000 - ((performance.now() - start) % 1000));
}
