// Keys as c2sp.org/signed-note writes them.

/** @typedef {{vkey: string, name: string, id: string, type: number, raw: Uint8Array<ArrayBuffer>}} Key */

export const logKey = 1;
export const cosignerKey = 4;

/** @param {string} text */
export const utf8 = (text) => new TextEncoder().encode(text);
/** @param {string} base64 */
export const fromBase64 = (base64) => Uint8Array.from(atob(base64), (char) => char.charCodeAt(0));
/** @param {Uint8Array} bytes */
export const hex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");

/** @param {...Uint8Array<ArrayBuffer>} parts */
export async function sha256(...parts) {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", await new Blob(parts).arrayBuffer()));
}

/**
 * @param {string} vkey
 * @param {number} type
 * @returns {Promise<Key>}
 */
export async function parseKey(vkey, type) {
  const [, name, id, base64] = /^([^\s+]{1,346})\+([0-9a-f]{8})\+([A-Za-z0-9+/]{44})$/.exec(vkey) ?? [];
  const material = fromBase64(base64 ?? "");
  if (material[0] !== type || !hex(await sha256(utf8(`${name}\n`), material)).startsWith(id)) {
    throw new Error(`the key is not one of type ${type} in the form name+id+base64; copy it again`);
  }
  return { vkey, name, id, type, raw: material.slice(1) };
}

/**
 * @param {Key} key
 * @param {string} text
 * @param {Uint8Array<ArrayBuffer>} signature without the key's id
 */
export async function verify(key, text, signature) {
  if (key.type === cosignerKey) {
    if (signature.length !== 8 + 64) return false;
    text = `cosignature/v1\ntime ${BigInt(`0x${hex(signature.slice(0, 8))}`)}\n${text}`;
    signature = signature.slice(8);
  }
  const imported = await crypto.subtle.importKey("raw", key.raw, "Ed25519", false, ["verify"]);
  return crypto.subtle.verify("Ed25519", imported, signature, utf8(text));
}
