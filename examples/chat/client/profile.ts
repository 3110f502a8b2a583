// What a user keeps: the encryption key, contacts, the keys of others, and every message in both directions.
import {
  exportPrivateKey,
  generateRecipientKey,
  importRecipientKey,
  type RecipientKey,
  randomBytes,
  toHex,
} from 'xttps/crypto'
import { Database } from '../database.ts'
import type { Letter } from './sealing.ts'

const SCHEMA = `
  CREATE TABLE secret (only INTEGER PRIMARY KEY CHECK (only = 1), pem TEXT NOT NULL);
  CREATE TABLE contacts (name TEXT PRIMARY KEY);
  CREATE TABLE keys (name TEXT PRIMARY KEY, keys TEXT NOT NULL);
  CREATE TABLE inbox (number INTEGER PRIMARY KEY, peer TEXT NOT NULL, id TEXT NOT NULL, time INTEGER NOT NULL,
    text TEXT NOT NULL, UNIQUE (peer, id));
  CREATE TABLE outbox (number INTEGER PRIMARY KEY, peer TEXT NOT NULL, id TEXT NOT NULL UNIQUE, time INTEGER NOT NULL,
    text TEXT NOT NULL, kind TEXT NOT NULL, status TEXT NOT NULL);
  CREATE INDEX queued ON outbox (number) WHERE status = 'queued';
  CREATE INDEX conversations ON outbox (peer, number)`

export interface Outgoing {
  number: number
  peer: string
  id: string
  time: number
  text: string
  kind: Letter['kind']
}

export interface Line {
  time: number
  text: string
  status: 'received' | 'queued' | 'stored' | 'delivered' | 'failed'
}

export class Profile {
  readonly #db: Database

  constructor(file: string) {
    this.#db = new Database(file, SCHEMA)
  }

  /** Made at first use, under the identity's password if there is one. */
  async encryptionKey(password: string | undefined): Promise<RecipientKey> {
    const saved = this.#db.one<{ pem: string }>('SELECT pem FROM secret')
    if (saved) return importRecipientKey(saved.pem, { password })
    const key = generateRecipientKey()
    this.#db.run('INSERT INTO secret VALUES (1, ?)', await exportPrivateKey(key, { password }))
    return key
  }

  contacts(): string[] {
    return this.#db.all<{ name: string }>('SELECT name FROM contacts ORDER BY name').map(({ name }) => name)
  }

  addContact(name: string): void {
    this.#db.run('INSERT OR IGNORE INTO contacts VALUES (?)', name)
  }

  removeContact(name: string): boolean {
    return this.#db.run('DELETE FROM contacts WHERE name = ?', name)
  }

  /** Remembers someone's keys, and says whether others were remembered before. */
  keysChanged(name: string, keys: string): boolean {
    const known = this.#db.one<{ keys: string }>('SELECT keys FROM keys WHERE name = ?', name)?.keys
    if (known !== keys) this.#db.run('REPLACE INTO keys VALUES (?, ?)', name, keys)
    return known !== undefined && known !== keys
  }

  queue(peer: string, kind: Letter['kind'], text: string): void {
    const id = toHex(randomBytes(16))
    this.#db.run("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, ?, 'queued')", peer, id, Date.now(), text, kind)
  }

  nextQueued(after: number): Outgoing | undefined {
    return this.#db.one("SELECT * FROM outbox WHERE status = 'queued' AND number > ? ORDER BY number LIMIT 1", after)
  }

  /** The ID of the last message that went to the same peer before this one. */
  predecessor({ peer, number }: Outgoing): string {
    const sql = `SELECT id FROM outbox WHERE peer = ? AND number < ? AND status IN ('stored', 'delivered')
                 ORDER BY number DESC LIMIT 1`
    return this.#db.one<{ id: string }>(sql, peer, number)?.id ?? ''
  }

  /** False if the message had moved on already: its receipt can overtake the server's answer. */
  settle({ number, kind }: Outgoing, status: 'stored' | 'failed'): boolean {
    if (kind === 'receipt') return this.#db.run('DELETE FROM outbox WHERE number = ?', number)
    return this.#db.run("UPDATE outbox SET status = ? WHERE number = ? AND status = 'queued'", status, number)
  }

  /** Gives the text of the message, unless it was confirmed before. */
  delivered(peer: string, id: string): string | undefined {
    const rows = "peer = ? AND id = ? AND kind <> 'receipt' AND status <> 'delivered'"
    const text = this.#db.one<{ text: string }>(`SELECT text FROM outbox WHERE ${rows}`, peer, id)?.text
    this.#db.run(`UPDATE outbox SET status = 'delivered' WHERE ${rows}`, peer, id)
    return text
  }

  hasReceived(peer: string, id: string): boolean {
    return this.#db.one('SELECT 1 FROM inbox WHERE peer = ? AND id = ?', peer, id) !== undefined
  }

  /** Keeps a message and queues its receipt, both or neither. */
  receive({ from, id, text }: Letter): void {
    this.#db.atomically(() => {
      this.#db.run('INSERT INTO inbox VALUES (NULL, ?, ?, ?, ?)', from, id, Date.now(), text)
      this.queue(from, 'receipt', id)
    })
  }

  history(peer: string, limit: number): Line[] {
    const sql = `SELECT time, number, text, 'received' AS status FROM inbox WHERE peer = ? UNION ALL
                 SELECT time, number, text, status FROM outbox WHERE peer = ? AND kind <> 'receipt'
                 ORDER BY time DESC, number DESC LIMIT ?`
    return this.#db.all<Line>(sql, peer, peer, limit).reverse()
  }
}
