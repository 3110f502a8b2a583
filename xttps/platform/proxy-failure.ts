/** Bad Gateway, Service Unavailable and Gateway Timeout: what a proxy says when an instance has failed it. */
export const PROXY_FAILURES: readonly number[] = [502, 503, 504]

/** The cause of an error that another instance might not give. It is not authenticated, and proves nothing. */
export class ProxyFailure extends Error {}

export function isProxyFailure(error: unknown): boolean {
  return error instanceof Error && error.cause instanceof ProxyFailure
}
