package wording

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"kith/app/api"
)

func handedOver(r api.Reason) string {
	if r.Bytes == 0 {
		return fmt.Sprintf("%s will pass the rest on when the other hosts are on.", names(r))
	}
	return fmt.Sprintf("%s %s passing the rest on, with %s to go.", names(r), agree(r, "is", "are"), humanize.Bytes(uint64(r.Bytes)))
}
