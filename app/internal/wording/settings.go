package wording

import (
	"fmt"

	"kith/app/api"
)

// settingText words the faults in settings.
func settingText(r api.Reason) string {
	path := string(r.Path)
	switch r.Code {
	case api.ReasonSettingsLine:
		return fmt.Sprintf("%s, line %d: %s", path, r.Count, because(r))
	case api.ReasonBadSize:
		return fmt.Sprintf("%q is not a size: write it like 500M, 1.5 TB, 20GiB or unlimited", given(r))
	case api.ReasonSizeComma:
		return fmt.Sprintf("%q has a comma, which can be read two ways: write 1.5 TB or 1500 GB", given(r))
	case api.ReasonBadName:
		return fmt.Sprintf("%q will not do as a name: use one line of text, of 1 to %d bytes", given(r), r.Total)
	case api.ReasonNotUTF8:
		return fmt.Sprintf("%q is not UTF-8, which the settings must be: add the folder above it, or a link to it", given(r))
	case api.ReasonNoSuchFolder:
		return path + " does not exist: check the path, or mount its disk first"
	case api.ReasonNotConfigured:
		return fmt.Sprintf("%q is not a configured folder: see `kith folder list`", path)
	default:
		return ""
	}
}

// given returns the one value that a reason has in its names, such as what the user wrote.
func given(r api.Reason) string {
	if len(r.Names) == 0 {
		return ""
	}
	return string(r.Names[0])
}
