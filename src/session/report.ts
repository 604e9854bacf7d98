/** Reports an error that the peer survives. One that a caller has seen as well is not printed. */
export type Report = (error: unknown, isHandled?: boolean) => void;
