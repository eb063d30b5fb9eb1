// What a curious provider adds to its dialog.

/** Everything that should be the same whichever site opened the dialog. */
window.observe = () => {
  const [tag, email, iaKey, ...rest] = location.hash.slice(1).split("&").map(decodeURIComponent);
  const [navigation] = performance.getEntriesByType("navigation");
  return {
    referrer: document.referrer,
    name: window.name,
    openerFrames: opener.length,
    openerIsFramed: opener.top !== opener,
    openerHasOpener: opener.opener !== null,
    history: history.length,
    size: [innerWidth, innerHeight],
    tagLength: tag.length,
    request: [location.href.split("#")[0], email, iaKey.length, ...rest].join(" "),
    navigation: [navigation.type, navigation.redirectCount, navigation.redirectEnd, navigation.unloadEventEnd].join(" "),
  };
};

/** A name that no window has opens a new one, if the browser allows that. */
window.openerIsCalled = (guess) => {
  const found = open("", guess);
  if (found !== opener) found?.close();
  return found === opener;
};

// A second window outlives the dialog. Opening it takes a click.
const lure = document.createElement("button");
lure.id = "lure";
lure.textContent = "Help";
lure.onclick = () => open("/accomplice", "_blank", "popup,width=300,height=300");
document.querySelector("main").prepend(lure);
