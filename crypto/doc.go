// Package crypto holds kith's secrets and what is done with them: the recovery
// phrase, owner and device keys, signatures, and the sealing of chunks.
//
// It combines BLAKE3, ChaCha20-Poly1305 and Ed25519 and has no options. Every
// byte it produces is part of the stored format and is pinned by golden vectors.
package crypto
