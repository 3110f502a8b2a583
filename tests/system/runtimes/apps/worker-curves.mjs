// Judges signatures and key shares, and counts how often the runtime's own code was asked.
import { answerKeyShare, fromHex, verify } from 'xttps/crypto'

export { XttpsSessions } from 'xttps/workers'

const runtime = globalThis.process?.getBuiltinModule('node:crypto')
let asked = 0
if (runtime) {
  const counted = { ...runtime, verify: (...given) => ++asked && runtime.verify(...given) }
  process.getBuiltinModule = () => counted
}

function takesShare(share) {
  try {
    return answerKeyShare('x25519', fromHex(share)).secret.length === 32
  } catch (error) {
    return error.code
  }
}

export default {
  async fetch(request) {
    const { signed, shares } = await request.json()
    const verdicts = signed
      .map((parts) => parts.map(fromHex))
      .map(([bytes, message, signature]) => verify({ algorithm: 'ed25519', bytes }, message, signature))
    return Response.json({ verdicts, shares: shares.map(takesShare), native: asked > 0 })
  },
}
