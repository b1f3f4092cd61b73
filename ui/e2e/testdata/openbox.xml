<?xml version="1.0"?>
<!-- Each window gets the whole screen, with no frame. -->
<openbox_config xmlns="http://openbox.org/3.4/rc">
  <applications>
    <application class="*"><decor>no</decor><maximized>yes</maximized></application>
  </applications>
</openbox_config>
