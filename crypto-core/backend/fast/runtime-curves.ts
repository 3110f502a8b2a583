import type { KeyObject } from 'node:crypto'
import { type Bytes, equalBytes } from '../../bytes.ts'
import { decodePublicKeyInfo, encodePrivateKeyInfo, encodePublicKeyInfo } from '../../key-files/structures.ts'
import type { AgreementScheme, Backend, SignatureScheme } from '../types.ts'

type Curve = 'ed25519' | 'x25519'

export interface Curves {
  ed25519(): SignatureScheme
  x25519(): AgreementScheme
}

function works(ed25519: SignatureScheme, x25519: AgreementScheme): boolean {
  const [one, other] = [new Uint8Array(32).fill(9), new Uint8Array(32).fill(7)]
  const { publicKey, sign } = ed25519.keyPair(one)
  const [ours, theirs] = [x25519(one), x25519(other)]
  return (
    ed25519.verify(publicKey, one, sign(one)) &&
    !ed25519.verify(publicKey, other, sign(one)) &&
    equalBytes(ours.agree(theirs.publicKey), theirs.agree(ours.publicKey))
  )
}

/** Workers have `node:crypto` unless `nodejs_compat` is off, so it is asked for and not imported. */
export function runtimeCurves(plain: Backend): Curves | undefined {
  const crypto = process.getBuiltinModule('node:crypto')
  const publicKeyOf = (curve: Curve, bytes: Uint8Array): KeyObject =>
    crypto.createPublicKey({ key: encodePublicKeyInfo(curve, bytes) as Buffer, format: 'der', type: 'spki' })

  function keyPair(curve: Curve, secret: Bytes): { privateKey: KeyObject; publicKey: Bytes } {
    const key = encodePrivateKeyInfo(curve, secret) as Buffer
    const privateKey = crypto.createPrivateKey({ key, format: 'der', type: 'pkcs8' })
    const info = crypto.createPublicKey(privateKey).export({ format: 'der', type: 'spki' })
    return { privateKey, publicKey: decodePublicKeyInfo(info).bytes }
  }

  const ed25519: SignatureScheme = {
    keyPair(seed) {
      const { privateKey, publicKey } = keyPair('ed25519', seed)
      return { publicKey, sign: (message) => new Uint8Array(crypto.sign(null, message, privateKey)) }
    },
    verify: (key, message, signature) => crypto.verify(null, message, publicKeyOf('ed25519', key), signature),
    isValidKey: (key) => plain.signatures.ed25519().isValidKey(key),
  }
  const x25519: AgreementScheme = (secret = plain.randomBytes(32)) => {
    const { privateKey, publicKey } = keyPair('x25519', secret)
    return {
      publicKey,
      agree: (peer) => new Uint8Array(crypto.diffieHellman({ privateKey, publicKey: publicKeyOf('x25519', peer) })),
    }
  }
  return works(ed25519, x25519) ? { ed25519: () => ed25519, x25519: () => x25519 } : undefined
}
