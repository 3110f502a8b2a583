/**
 * A name as CGI, WSGI, Rack and PHP may come to see it. They turn `-` into `_`, and some do so with `.` or with all
 * punctuation, so `X_Peer.Subject` and `X-Peer-Subject` arrive as one variable.
 */
export function folded(name: string): string {
  return name.toLowerCase().replace(/[^a-z0-9]+/g, '-')
}
