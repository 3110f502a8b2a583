import type { FrameType } from '../../../protocol/wire/frames.ts'
import type { MessageType } from '../../../protocol/wire/message.ts'

type Name = keyof typeof MessageType | keyof typeof FrameType | 'XTTP text' | 'XTTP binary' | 'gap'

const MEANINGS: Readonly<Record<Name, string>> = {
  HPW: "The client's opening: the algorithms it offers, often with a key share and a proof of work.",
  HPR: "The server's challenge: it wants a proof of work before it spends anything on the client.",
  HSK: "The client's answer to the challenge, with its key share.",
  HSR: "The server's key share, then its certificate and signature, encrypted.",
  HSF: "The client's certificate and signature, encrypted.",
  VERDICT: "The server's decision on the client, encrypted: accepted, or refused with the reason.",
  ALERT: 'A refusal in the clear. Anybody on the way could have sent it.',
  EXCHANGE: 'Opens one request of a session on the HTTP carrier.',
  REPLY: 'Opens the answer to that request.',
  RECORD: 'Encrypted frames. With a key log, the frames are shown in its place.',
  request: "A request's method, path and headers.",
  response: "A response's status and headers.",
  body: 'A part of a body, or a message on a channel.',
  window: 'Lets the other side send more.',
  reset: 'Abandons one request, with the reason.',
  ping: 'Asks whether the other side is still there.',
  pong: 'The answer to a ping.',
  keyUpdate: "Changes the sender's record key.",
  staples: "Fresh evidence that the server's certificate is not revoked.",
  renewal: "The sender's new certificate, or a part of it, which keeps the connection open past the old one.",
  renewalAck: 'Says whether a renewal was accepted.',
  drain: 'The sender finishes what is running, and takes nothing new.',
  close: 'Ends the session, with the reason.',
  padding: 'Filler that hides the length of a record.',
  'XTTP text': 'A message of plain XTTP, which is not encrypted.',
  'XTTP binary': 'A frame of plain XTTP, which is not encrypted.',
  gap: 'Bytes that the capture lacks.',
}

/** What each type of row means, in the order of a session. */
export const GLOSSARY: ReadonlyMap<string, string> = new Map(Object.entries(MEANINGS))
