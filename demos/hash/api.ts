export interface Digest {
  readonly sha256: string;
  readonly bytes: number;
}

/** The messages that a worker takes. */
export interface HashApi {
  hash(path: string): Digest;
}
