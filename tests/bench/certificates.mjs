// What parsing and validating a chain cost, as multiples of the signature checks that no design avoids.
import { generateKey, sign, verify } from 'xttps/crypto'
import { encodeChain, parseChain, parseTrust, signCertificate, validateChain } from 'xttps/xssl'

async function certify({ signer = generateKey(), ...options }, issuer) {
  const { certificate } = await signCertificate({ ...options, publicKey: signer.publicKey }, issuer ?? { signer })
  return { signer, chain: [certificate] }
}

/** The median over rounds of the microseconds that one run takes. */
async function measure(runs, run) {
  const rounds = []
  for (let round = 0; round < 7; round++) {
    const start = performance.now()
    for (let index = 0; index < runs; index++) await run()
    rounds.push(((performance.now() - start) * 1000) / runs)
  }
  return rounds.sort((a, b) => a - b)[3]
}

const root = await certify({ subject: 'Root', usage: ['issuer'] })
const trust = parseTrust(root.chain)
const claims = { subject: 'api', dns: ['api.example.test'], roles: ['reader'], revocationUrl: 'http://ca.example.test' }
const bytes = encodeChain(await certify(claims, root))
const parsed = parseChain(bytes)
const validate = (chain) =>
  validateChain(chain, { trust, now: Date.now(), purpose: 'server', name: 'api.example.test' })

// The most paths that fit in a chain's limits, none of which reaches a root.
const lattice = []
let issuer = await certify({ subject: 'Stranger', usage: ['issuer'] })
for (let level = 0; level < 8; level++) {
  const options = { subject: `Level ${level}`, usage: ['issuer'], signer: generateKey() }
  const copies = await Promise.all(Array.from({ length: 28 }, () => certify(options, issuer)))
  lattice.push(...copies.map((copy) => copy.chain[0]))
  issuer = copies[0]
}
const maze = encodeChain({ chain: [...(await certify(claims, issuer)).chain, ...lattice] })
function refuseMaze() {
  try {
    validate(parseChain(maze, { maxCertificates: 256 }))
  } catch (error) {
    if (error.code === 'LIMIT_EXCEEDED') return
  }
  throw new Error('The maze was not refused for its size.')
}

const signature = await sign(root.signer, bytes)
const { publicKey } = generateKey()
const unit = await measure(200, () => verify(root.signer.publicKey, bytes, signature))
const rows = {
  'one Ed25519 verification': unit,
  'issue a certificate': await measure(200, () => signCertificate({ ...claims, publicKey }, root)),
  'parse and validate a new chain': await measure(200, () => validate(parseChain(bytes))),
  'validate a parsed chain again': await measure(2000, () => validate(parsed)),
  [`refuse a maze of ${Math.round(maze.length / 1024)} KiB`]: await measure(3, refuseMaze),
}
for (const [name, time] of Object.entries(rows)) {
  console.log(`${name.padEnd(32)} ${time.toFixed(1).padStart(9)} µs ${(time / unit).toFixed(2).padStart(8)}x`)
}
