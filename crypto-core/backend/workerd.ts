// The backend for Workers: the portable one, with the runtime's own code for the curves of a default handshake.
import { fastOr } from '../fast-paths.ts'
import { type Curves, runtimeCurves } from './fast/runtime-curves.ts'
import { backend as portable } from './portable.ts'
import type { Backend } from './types.ts'

export { createBlake3 } from './portable.ts'

const plain: Curves = { ed25519: portable.signatures.ed25519, x25519: portable.x25519 }
const curves = fastOr('runtime-curves', plain, () => runtimeCurves(portable))

export const backend: Backend = {
  ...portable,
  signatures: { ...portable.signatures, ed25519: () => curves().ed25519() },
  x25519: () => curves().x25519(),
}
