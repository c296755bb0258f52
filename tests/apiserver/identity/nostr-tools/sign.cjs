// Answers each line of JSON, [ACTION, ARGUMENTS...], with one line. Everything is signed by nostr-tools.
const { createInterface } = require("node:readline");
const { finalizeEvent, generateSecretKey, getPublicKey } = require("nostr-tools/pure");
const nip19 = require("nostr-tools/nip19");
const nip98 = require("nostr-tools/nip98");

const sign = (nsec, template) => finalizeEvent(template, nip19.decode(nsec).data);

const actions = {
  generate() {
    const secret = generateSecretKey();
    return [nip19.nsecEncode(secret), getPublicKey(secret), nip19.npubEncode(getPublicKey(secret))];
  },
  sign,
  authorize: (nsec, url, method, payload) => nip98.getToken(url, method, (event) => sign(nsec, event), true, payload),
};

createInterface({ input: process.stdin }).on("line", async (line) => {
  const [action, ...rest] = JSON.parse(line);
  console.log(JSON.stringify(await actions[action](...rest)));
});
