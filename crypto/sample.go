package crypto

import "slices"

// A plaintext of minSampled bytes or more is judged by its sample: the first
// sampleSize bytes of every sampleEvery. A change here changes some chunks' IDs.
const (
	minSampled  = 512 << 10
	sampleEvery = 16 << 10
	sampleSize  = 256
)

// mayCompress spares videos and archives a pass of the compressor. It overwrites scratch.
func mayCompress(plain, scratch []byte) bool {
	if len(plain) < minSampled {
		return true
	}
	sample := scratch[:0]
	for stretch := range slices.Chunk(plain, sampleEvery) {
		sample = append(sample, stretch[:min(len(stretch), sampleSize)]...)
	}
	// The compressor finds what repeats, but speeds past a little text among noise.
	return uneven(sample) || len(quickCompressor().EncodeAll(sample, sample[len(sample):])) < len(sample)
}

// uneven reports whether two of the bytes are equal over 1/32 more often than in
// noise. It counts in integers, so that every machine agrees.
func uneven(sample []byte) bool {
	var counts [256]int64
	var equal int64
	for _, b := range sample {
		equal += counts[b]
		counts[b]++
	}
	pairs := int64(len(sample)) * int64(len(sample)-1) / 2
	return equal*256 > pairs+pairs/32
}
